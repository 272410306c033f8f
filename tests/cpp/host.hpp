#pragma once

namespace test {

/// Does linear algebra with the host's own Eigen, and returns its largest error.
double host_error();

/// Whether the host's Eigen was built for AVX.
bool host_is_wide();

}  // namespace test
