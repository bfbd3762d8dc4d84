// The path under which this header was released.
#pragma once

#include "dopt/experiment/experiment.hpp"
