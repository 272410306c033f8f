// Linked with each build of host.cpp, once before the library and once after it.
#include "check.hpp"
#include "host.hpp"
#include "scene.hpp"

namespace test {
namespace {

void host_and_library_both_work() {
  for (Scene& scene : every_scene()) {
    if (scene.options.method == ncbsbl::Method::paper) continue;
    context = scene.name;
    for (const ncbsbl::Simd simd : available_simd()) {
      scene.options.simd = simd;
      ncbsbl::Estimator estimator = scene.estimator();
      CHECK_NEAR(host_error(), 0, 1e-12);
      CHECK(estimator.estimate(simulate(scene, 1).view()) == ncbsbl::Status::ok);
      check_truth(estimator.result(), scene);
    }
  }
}

}  // namespace
}  // namespace test

int main() {
  constexpr int kSkipped = 77;
  if (test::host_is_wide() && !ncbsbl::is_available(ncbsbl::Simd::avx2)) return kSkipped;
  return test::run({CASE(host_and_library_both_work)});
}
