"""Simulation checks of bias, coverage and size. Name some to run only those."""

import importlib
import pkgutil
import sys
from pathlib import Path

names = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name[0] != "_"]
for name in sys.argv[1:] or names:
    module = importlib.import_module(f"tests.validation.{name}")
    print(f"\n## {module.__doc__}")
    module.main()
