"""The models and their results, as statsmodels users know them."""
