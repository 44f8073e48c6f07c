"""Fitted models of scikit-learn, LightGBM and XGBoost, none of which is imported here.

Each module enters its rules in `catalogue.RULES`, and `calls.py` hands those to the walker.
"""

from pbbjax.frontends.fitted import (  # noqa: F401
    calls,
    composites,
    ensembles,
    from_lightgbm,
    from_xgboost,
    kernels,
    linear,
    transformers,
)
