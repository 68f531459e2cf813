"""How sure the answer is: resampled fits, the bootstrap and the test."""
