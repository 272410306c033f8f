// Every threshold of the library, each with its derivation or with what needs it. "Sweep" names a
// family of scenes in bench/search_sweep.py that fails more often without it.
//
// Separations of directions are in radians of RMS phase across the array, in which a uniform
// line's beam is 1.8 from peak to null. Powers are against the data's mean power, which the engine
// makes 1.
#pragma once

#include "common/tuning/search.hpp"
#include "common/tuning/signals.hpp"
