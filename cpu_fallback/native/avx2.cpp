// setup.py gives this file its instruction set.
#include "simulate.h"
#include "sweep.h"
