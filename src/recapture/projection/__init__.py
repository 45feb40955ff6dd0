"""Life cycles and matrix population models. Nothing here knows of histories or likelihoods."""
