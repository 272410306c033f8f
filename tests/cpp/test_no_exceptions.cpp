// A program that is built without exceptions learns of bad options, and goes on.
#include <cstdio>
#include <ncbsbl/ncbsbl.hpp>

namespace {

bool holds(bool condition, const char* what) {
  if (!condition) std::printf("failed: %s\n", what);
  return condition;
}

bool names(const std::string& error, const char* cause) {
  return holds(error.find(cause) != std::string::npos, cause);
}

}  // namespace

int main() {  // NOLINT(bugprone-exception-escape): it is built without them.
  const ncbsbl::Array line = ncbsbl::ula(4);
  std::string error;
  ncbsbl::Options options;
  options.n_sources = 7;
  bool good = holds(!ncbsbl::Estimator::create(line, options, &error), "too many sources");
  good = names(error, "n_sources") && good;
  good =
      holds(!ncbsbl::Estimator::create({}, {}), "no sensors, and no place for the cause") && good;
  good = holds(!ncbsbl::WidebandEstimator::create(line.positions, {}, &error), "no rate") && good;
  good = names(error, "sample_rate") && good;

  options.n_sources = 1;
  std::optional<ncbsbl::Estimator> estimator = ncbsbl::Estimator::create(line, options, &error);
  if (!estimator) return holds(false, error.c_str()) ? 0 : 1;
  // A quarter turn back from each sensor to the next is 30°.
  const std::array<std::complex<double>, 4> z = {{{1, 0}, {0, -1}, {-1, 0}, {0, 1}}};
  const bool solved = estimator->estimate(ncbsbl::by_sensor(z.data(), 4, 1)) == ncbsbl::Status::ok;
  const std::vector<ncbsbl::Source>& sources = estimator->result().sources;
  const bool right = solved && sources.size() == 1 && std::abs(sources[0].doa_deg - 30) < 0.01;
  return holds(right, "one source at 30 degrees") && good ? 0 : 1;
}
