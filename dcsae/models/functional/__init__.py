"""The spline functional mixed model of Maiti, Sinha and Zhong (2016)."""
