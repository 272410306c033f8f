// The run-time choice of instruction set.
#pragma once

#include <memory>

#include "engine/cells/engine.hpp"
#include "engine/interface.hpp"
#include "engine/wideband/engine.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

/// Resolves `automatic` to the widest available set. Throws if `asked` is not available.
Simd choose_simd(Simd asked);

std::unique_ptr<Engine> make_engine(const Plan& plan, Simd simd);
std::unique_ptr<CellEngine> make_cell_engine(const Plan& plan, Simd simd);
std::unique_ptr<WidebandEngine> make_engine(const WidebandPlan& plan, Simd simd);

/// Of a whole signal, which is worth so many independent snapshots. It allocates.
Carrier measure_carrier(const std::complex<double>* signal, Index length, double snapshots);

}  // namespace ncbsbl::detail
