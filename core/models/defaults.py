"""The models that run unless the settings say otherwise. Naming them loads no compiler."""

DEFAULT_WINDOW = 500
DEFAULT_MODELS = (
    "hs-250",
    "riskmetrics",
    "garch-n",
    "garch-t",
    "igarch-t",
    "gjr-n",
    "gjr-t",
    "gjr-t-fhs",
    "gjr-st",
    "gjr-st-evt",
    "tgarch-st",
    "pooled",
)
# The ensemble's members wherever all of them run, and their shares without and with a realized
# measure. That is exact enough to learn a market's own speed from, which `pooled` does not do.
LEAD_MEMBERS = {"pooled": (0.7, 0.35), "tgarch-st": (0.15, 0.55), "gjr-st": (0.15, 0.1)}
BOOK_MODEL = "mfhs"
BOOK_MEMBERS = {BOOK_MODEL: (1.0,)}
