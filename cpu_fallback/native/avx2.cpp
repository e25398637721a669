// setup.py gives this file its instruction set.
#include "simulate.h"
#include "steps.h"
#include "sweep.h"
#include "plane.h"
#include "march.h"
#include "side_by_side.h"
