// The whole public interface: from snapshots to angles, phases, powers and error bars.
#pragma once

#include "ncbsbl/array.hpp"
#include "ncbsbl/batch.hpp"
#include "ncbsbl/estimator.hpp"
#include "ncbsbl/options.hpp"
#include "ncbsbl/readout.hpp"
#include "ncbsbl/result.hpp"
#include "ncbsbl/snapshots.hpp"
#include "ncbsbl/wideband.hpp"
