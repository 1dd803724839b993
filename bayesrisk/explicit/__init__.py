"""The models as a textbook would write them, in PyMC's and PyTensor's own terms."""
