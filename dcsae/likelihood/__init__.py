"""Any likelihood: its parameters, its maximum and its profiles. Nothing here knows a model."""
