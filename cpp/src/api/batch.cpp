#include "ncbsbl/batch.hpp"

#include "api/solver.hpp"
#include "api/team.hpp"

namespace ncbsbl {
namespace {

template <class Real>
std::vector<Result> collect(const Estimator& estimator, const Frames<Real>& frames,
                            unsigned threads, const std::function<void()>& poll) {
  std::vector<Result> results(frames.count);
  detail::solve_frames(estimator, frames, threads, poll,
                       [&](std::size_t i, const Result& result) { results[i] = result; });
  return results;
}

/// Writes the strongest sources that fit, in their order.
Summary write(const Result& result, Source* out, std::size_t room) {
  Summary summary{
      result.status,      result.flags,       0,
      result.noise_power, result.model_error, result.reliable && result.sources.size() <= room,
      result.doppler};
  const std::vector<Source>& all = result.sources;
  for (const Source& source : all) {
    const auto leads = [&](const Source& other) {
      return other.power > source.power || (other.power == source.power && &other < &source);
    };
    const bool fits = all.size() <= room ||
                      static_cast<std::size_t>(std::count_if(all.begin(), all.end(), leads)) < room;
    if (fits && summary.count < room) out[summary.count++] = source;
  }
  if (all.size() > room) summary.flags |= static_cast<unsigned>(Flag::source_limit);
  return summary;
}

template <class Real>
Status fill(Estimator& estimator, const Frames<Real>& frames, const Output& output) noexcept {
  if (frames.count == 0) return Status::ok;
  if (output.summaries == nullptr || output.sources == nullptr) return Status::wrong_shape;
  std::size_t done = 0;
  detail::Schedule schedule(frames.time_limit, frames.count, 1);
  const bool finished = detail::Solver::of(estimator).estimate_each(
      frames, 0, frames.count, schedule, [&](std::size_t i, const Result& result) {
        output.summaries[i] = write(result, output.sources + i * output.room, output.room);
        done = i + 1;
      });
  std::fill(output.summaries + done, output.summaries + frames.count, Summary{Status::cancelled});
  return finished ? Status::ok : Status::cancelled;
}

}  // namespace

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<float>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return collect(estimator, frames, threads, poll);
}

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<double>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return collect(estimator, frames, threads, poll);
}

std::vector<Result> estimate_batch(const Estimator& estimator, const Frames<std::int16_t>& frames,
                                   unsigned threads, const std::function<void()>& poll) {
  return collect(estimator, frames, threads, poll);
}

std::vector<Result> estimate_batch(const WidebandEstimator& estimator,
                                   const std::vector<Clip>& clips, unsigned threads,
                                   const std::function<void()>& poll) {
  std::vector<Result> results(clips.size());
  detail::solve_clips(estimator, clips, threads, poll,
                      [&](std::size_t i, const Result& result) { results[i] = result; });
  return results;
}

Status estimate_into(Estimator& estimator, const Frames<float>& frames,
                     const Output& output) noexcept {
  return fill(estimator, frames, output);
}

Status estimate_into(Estimator& estimator, const Frames<double>& frames,
                     const Output& output) noexcept {
  return fill(estimator, frames, output);
}

Status estimate_into(Estimator& estimator, const Frames<std::int16_t>& frames,
                     const Output& output) noexcept {
  return fill(estimator, frames, output);
}

}  // namespace ncbsbl
