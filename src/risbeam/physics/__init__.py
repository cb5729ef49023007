"""The system model: tensors in, tensors out."""
