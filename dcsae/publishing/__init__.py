"""The tables that offices publish from a fit. The public functions are methods of `AreaFit`."""
