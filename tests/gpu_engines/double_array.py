"""The CuPy double's arrays. They are not NumPy's, and do not mix with them."""

import operator
from types import SimpleNamespace

import numpy as np


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, data, device):
        self._data, self._device = np.asarray(data), device

    dtype = property(lambda self: self._data.dtype)
    shape = property(lambda self: self._data.shape)
    size = property(lambda self: self._data.size)
    flags = property(lambda self: self._data.flags)
    data = property(lambda self: SimpleNamespace(ptr=self._data.ctypes.data))
    T = property(lambda self: DeviceArray(self._data.T, self._device))

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def copy(self):
        self._device.note("operation")
        return DeviceArray(self._data.copy(), self._device)

    def get(self):
        self._device.note("wait")
        return self._data.copy()

    def __float__(self):
        return float(self.get())

    def __bool__(self):
        return bool(self.get())

    def reshape(self, *shape):
        return DeviceArray(self._data.reshape(*shape), self._device)

    def sum(self, axis=None):
        self._device.note("operation")
        return DeviceArray(self._data.sum(axis=axis), self._device)

    def __getitem__(self, index):
        return DeviceArray(self._data[_basic(index)], self._device)

    def __setitem__(self, index, value):
        self._data[_basic(index)] = operand(value)


def operand(value):
    """What a CuPy ufunc takes: its own arrays, and scalars."""
    if isinstance(value, DeviceArray):
        return value._data
    if isinstance(value, int | float | complex | np.generic):
        return value
    raise TypeError(f"unsupported type {type(value)}")


def _basic(index):
    parts = index if isinstance(index, tuple) else (index,)
    if not all(part is None or isinstance(part, int | slice) for part in parts):
        raise TypeError("an index array would wrap silently or wait on a GPU")
    return index


def _arithmetic(function, reflected):
    def method(self, other):
        self._device.note("operation")
        operands = self._data, operand(other)
        return DeviceArray(function(*(operands[::-1] if reflected else operands)), self._device)

    return method


for _name in ("add", "sub", "mul", "truediv", "matmul", "gt", "ge"):
    setattr(DeviceArray, f"__{_name}__", _arithmetic(getattr(operator, _name), reflected=False))
    setattr(DeviceArray, f"__r{_name}__", _arithmetic(getattr(operator, _name), reflected=True))
