"""Install the top-level folders as one namespace; pyproject.toml cannot find packages under a new name."""

from pathlib import Path

from setuptools import setup

FOLDERS = {"ephyslake": "app"} | {
    f"ephyslake.{folder}": folder for folder in ("store", "analyses", "flows", "dashboards")
}

setup(
    package_dir=FOLDERS,
    packages=[
        ".".join((package, *init.parent.relative_to(folder).parts))
        for package, folder in FOLDERS.items()
        for init in sorted(Path(folder).rglob("__init__.py"))
    ],
    package_data={"": ["py.typed", "*.css", "*.html", "*.js", "*.tsv"]},
)
