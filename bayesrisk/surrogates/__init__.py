"""The models that users make, such as `DDGPCEKriging`, and how each is fitted to runs."""
