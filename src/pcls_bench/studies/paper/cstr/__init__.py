"""The reactor example: samples, trained reductions, closed-loop runs, and what explains them."""
