"""The data-cloning driver, its two engines and the result. Nothing here is about small areas."""
