"""A sweep over combinations of models and options, checked by relations that need no oracle.

To add an option or a model, add a line to ``choices.py``. To add a method, add one to
``recipes.py``.
"""
