"""From a fitted mixture to prices, and the evidence for them."""
