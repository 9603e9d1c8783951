"""ONNX Runtime sessions, model files and each model's feed."""
