"""Draw ``images/report.png``, the README's picture, from the report of ``ressm demo``.

Run ``python docs/make_report_image.py``. It needs Chromium or Chrome on the PATH. Any arguments are
passed on to ``ressm demo``.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageOps

from ressm_pipelines.cli.main import main as ressm

IMAGE = Path(__file__).parent / "images" / "report.png"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
#: The picture keeps the notice that the data are simulated, and ends with the first figure.
CROP = "<style>h1 + .caption, .notice + .notice, figure ~ * { display: none !important }</style>"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --window-size=1120,1900 "
    "--force-device-scale-factor=1.5"
)


def screenshot(browser: str, page: Path) -> Image.Image:
    """Return a picture of a page, without its empty margins."""
    picture = page.with_suffix(".png")
    flags = [*FLAGS.split(), f"--user-data-dir={page.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # without which Chromium refuses to run as root
    command = [browser, *flags, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)
    image = Image.open(picture).convert("RGB")
    return ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 24, "white")


def main() -> None:
    """Run the demo, and save the top of its report."""
    if (browser := next(filter(None, map(shutil.which, BROWSERS)), None)) is None:
        sys.exit(f"Install Chromium or Chrome. None of {', '.join(BROWSERS)} is on the PATH.")
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if status := ressm(["demo", "--quiet", "--output", folder, *sys.argv[1:]]):
            sys.exit(status)
        page = Path(folder, "report.html")
        text = page.read_text(encoding="utf-8")
        page.write_text(text.replace("</head>", f"{CROP}</head>"), encoding="utf-8")
        screenshot(browser, page).quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGE)
    print(f"Wrote {IMAGE}.")


if __name__ == "__main__":
    main()
