"""The CuPy back end. Nothing here imports CuPy until a GPU is looked for."""
