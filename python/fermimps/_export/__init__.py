"""The steps from a TeNPy MPS to other libraries, through the public TeNPy interface only.

Both exports start from `tensor_train` and `bases`. For ITensor, `quantum_numbers` then names the
charges, `itensor_tensors` cuts the tensors into blocks, and `itensor_format` writes them into an
HDF5 group that `files` provides.
"""
