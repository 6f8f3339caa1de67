"""Dense linear algebra at the speed of matrix products, on single blocks."""
