// The path under which this header was released.
#pragma once

#include "dopt/model/model.hpp"
