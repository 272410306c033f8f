"""The estimators and their results. A call starts in `_estimator.py`."""
