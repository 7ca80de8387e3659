"""Draw the pictures of docs/gallery.md from fresh fits. `make gallery` runs this; it needs `chromium` on the PATH."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import fokkerfit as ff

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def save(png: bytes, name: str) -> None:
    """Write a picture with a palette of 256 colours, which keeps its file small."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(HERE / f"{name}.png", optimize=True)


def save_figures(fit: ff.Fit, prefix: str, names: list[str]) -> None:
    figures = fit.plot()
    for name in names:
        png = io.BytesIO()
        figures[name].savefig(png, format="png", dpi=80)
        save(png.getvalue(), f"{prefix}-{name}")


def save_top_of_page(fit: ff.Fit) -> None:
    """Photograph the report from its title down to its first figure."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = fit.save(Path(folder) / "fit") / "report.html"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 960, "height": 600})
        page.goto(report.as_uri())
        height = page.locator("#snapshots").bounding_box()["y"]
        save(page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 960, "height": height}), "page")


def main() -> None:
    well = ff.discover(EXAMPLES / "double-well.csv")
    save_figures(well, "well", ["snapshots", "evolution", "drift", "potential", "path"])

    noisy_well = ff.Model("x - x^3", fix={"sigma:x": 0.8}, measurement_noise=0.15)
    noisy_data = ff.simulate(noisy_well, "normal(0.3, 0.3)", [0.1, 0.4, 0.8, 1.3, 2], 10_000)
    save_figures(ff.fit(noisy_data, drift="a*x - b*x^3"), "noisy", ["budget"])

    drift_noise = "sqrt(frequency*(1 - frequency)/(2*N))"
    flies = ff.fit(EXAMPLES / "flies.csv", drift="0", sigma=drift_noise, absorb="frequency=0,1", trust="all")
    save_figures(flies, "flies", ["shares"])

    cycle = ["m*x - w*y - x*(x^2 + y^2)", "w*x + m*y - y*(x^2 + y^2)"]
    true_cycle = ff.Model(cycle, sigma="isotropic", columns=["x", "y"], fix={"m": 1, "w": 1.5, "sigma": 0.4})
    cycle_data = ff.simulate(true_cycle, "normal(0.4, 0.15), normal(0, 0.15)", [0.1, 0.7, 1.6, 2.9], 2000)
    save_figures(ff.fit(cycle_data, drift=cycle, sigma="isotropic", trust="all"), "cycle", ["snapshots", "arrows"])

    save_top_of_page(ff.fit(EXAMPLES / "double-well.csv", drift="a*x - b*x^3"))


if __name__ == "__main__":
    main()
