#pragma once

#include <mutex>

#include "arrays.hpp"

namespace ncbsbl::bindings {

/// The fields of BatchResult. The threads write them in place, so little is left for one to finish.
class BatchFields {
 public:
  /// `wanted` is `n_sources`, or zero. Cells have amplitudes, and longer frames have carriers.
  BatchFields(py::ssize_t frames, py::ssize_t sensors, py::ssize_t wanted, double wavelength,
              bool cells)
      : wavelength_(wavelength),
        frames_(frames),
        sensors_(sensors),
        wanted_(wanted),
        width_(wanted > 0 ? wanted : kUsualCount),
        cells_(cells),
        sources_({rows(), frames, width_}),
        entries_(sources_.mutable_data()),
        whole_({py::ssize_t{5}, frames}),
        real_({py::ssize_t{5}, frames}),
        truth_({py::ssize_t{3}, frames}) {
    std::fill_n(entries_, sources_.size(), kMissing);
  }

  /// Needs no GIL.
  void keep(py::ssize_t i, const Result& r) {
    const bool ok = r.status == Status::ok;
    const auto count = static_cast<py::ssize_t>(r.sources.size());
    auto whole = whole_.mutable_unchecked<2>();
    auto real = real_.mutable_unchecked<2>();
    auto truth = truth_.mutable_unchecked<2>();
    whole(0, i) = count;
    whole(1, i) = static_cast<std::int64_t>(r.status);
    whole(2, i) = r.flags;
    whole(3, i) = r.iterations;
    whole(4, i) = static_cast<std::int64_t>(r.downweighted_snapshots);
    real(0, i) = ok ? r.noise_power : kMissing;
    real(1, i) = ok ? r.model_error : kMissing;
    real(2, i) = ok ? r.effective_snapshots : kMissing;
    real(3, i) = ok ? r.iq_image : kMissing;
    truth(0, i) = ok && !r.has(Flag::not_converged);
    truth(1, i) = ok && !r.has(Flag::poor_fit);
    truth(2, i) = r.reliable;
    real(4, i) = r.doppler;
    write_sources(i, r.sources);
    if (count <= width_ && r.channel_noise.empty()) return;
    const std::scoped_lock lock(mutex_);
    if (count > width_) crowded_.emplace_back(i, r.sources);
    if (!r.channel_noise.empty()) uneven_.emplace_back(i, r.channel_noise);
  }

  py::dict finish() {
    const std::int64_t* counts = whole_.data();
    const std::int64_t most = frames_ > 0 ? *std::max_element(counts, counts + frames_) : 0;
    set_width(std::max(wanted_, static_cast<py::ssize_t>(most)));
    for (const auto& [i, sources] : crowded_) write_sources(i, sources);
    py::dict fields;
    const auto name_rows = [&](const py::object& values, std::initializer_list<const char*> names) {
      int row = 0;
      for (const char* name : names) fields[name] = read_only(values)[py::int_(row++)];
    };
    name_rows(sources_,
              {"doa_deg", "elevation_deg", "phase_rad", "power", "noncircularity", "doa_std_deg",
               "elevation_std_deg", "phase_std_rad", "group", "distance", "distance_std"});
    name_rows(carriers(), {"carrier_offset", "carrier_phase_rad", "carrier_noncircularity",
                           "carrier_offset_std", "carrier_phase_std_rad"});
    name_rows(whole_, {"count", "status", "flags", "iterations", "downweighted_snapshots"});
    name_rows(real_, {"noise_power", "model_error", "effective_snapshots", "iq_image", "doppler"});
    name_rows(truth_, {"converged", "model_fits", "reliable"});
    fields["amplitude"] = read_only(amplitudes());
    fields["channel_noise"] = read_only(channel_noise());
    return fields;
  }

 private:
  static constexpr py::ssize_t kCommonRows = 11;
  static constexpr py::ssize_t kCarrierRows = 5;
  static constexpr py::ssize_t kUsualCount = 3;

  [[nodiscard]] py::ssize_t rows() const { return kCommonRows + (cells_ ? 2 : kCarrierRows); }

  void write_sources(py::ssize_t i, const std::vector<Source>& sources) {
    double* out = entries_ + i * width_;
    const py::ssize_t step = frames_ * width_;
    const py::ssize_t count = std::min(width_, static_cast<py::ssize_t>(sources.size()));
    for (py::ssize_t k = 0; k < count; ++k) {
      const Source& s = sources[k];
      double* rest = write_spaced(out + k, step, s.doa_deg, s.elevation_deg, s.phase_rad, s.power,
                                  s.noncircularity, s.doa_std_deg, s.elevation_std_deg,
                                  s.phase_std_rad, static_cast<double>(s.group),
                                  wavelength_ * s.distance, wavelength_ * s.distance_std);
      if (cells_) {
        write_spaced(rest, step, s.amplitude.real(), s.amplitude.imag());
      } else {
        const Carrier& c = s.carrier;
        write_spaced(rest, step, c.offset, c.phase_rad, c.noncircularity, c.offset_std,
                     c.phase_std_rad);
      }
    }
  }

  /// A view of one value, which takes no room.
  template <class T>
  static py::array_t<T> repeated(T value, const std::vector<py::ssize_t>& shape) {
    const py::array_t<T> one(1, &value);
    return {shape, std::vector<py::ssize_t>(shape.size()), one.data(), one};
  }

  py::object carriers() {
    if (cells_) return repeated(kMissing, {kCarrierRows, frames_, width_});
    return sources_[py::slice(kCommonRows, rows(), 1)];
  }

  py::array_t<std::complex<double>> amplitudes() {
    if (!cells_) return repeated(std::complex(kMissing, kMissing), {frames_, width_});
    py::array_t<std::complex<double>> values({frames_, width_});
    const py::ssize_t size = frames_ * width_;
    const double* real = entries_ + kCommonRows * size;
    std::complex<double>* out = values.mutable_data();
    for (py::ssize_t i = 0; i < size; ++i) out[i] = {real[i], real[size + i]};
    return values;
  }

  /// (frames, sensors). Where all channels are alike it is a view, which takes no room.
  py::array_t<double> channel_noise() {
    constexpr auto kItem = static_cast<py::ssize_t>(sizeof(double));
    if (uneven_.empty()) return {{frames_, sensors_}, {kItem, py::ssize_t{0}}, real_.data(), real_};
    py::array_t<double> noise({frames_, sensors_});
    for (py::ssize_t i = 0; i < frames_; ++i) {
      std::fill_n(noise.mutable_data(i, 0), sensors_, real_.at(0, i));
    }
    for (const auto& [i, row] : uneven_)
      std::copy(row.begin(), row.end(), noise.mutable_data(i, 0));
    return noise;
  }

  /// In place, so that a batch never holds two copies.
  void set_width(py::ssize_t width) {
    if (width == width_) return;
    const py::ssize_t old = std::exchange(width_, width);
    const auto resize = [&] {
      sources_.resize({rows(), frames_, width}, false);
      entries_ = sources_.mutable_data();
    };
    const py::ssize_t lists = rows() * frames_;
    if (width < old) {
      for (py::ssize_t row = 0; row < lists; ++row) {
        for (py::ssize_t k = 0; k < width; ++k) entries_[row * width + k] = entries_[row * old + k];
      }
      resize();
      return;
    }
    resize();
    for (py::ssize_t row = lists - 1; row >= 0; --row) {
      for (py::ssize_t k = width - 1; k >= 0; --k)
        entries_[row * width + k] = k < old ? entries_[row * old + k] : kMissing;
    }
  }

  double wavelength_;
  py::ssize_t frames_;
  py::ssize_t sensors_;
  py::ssize_t wanted_;
  py::ssize_t width_;
  bool cells_;
  py::array_t<double> sources_;
  double* entries_;
  py::array_t<std::int64_t> whole_;
  py::array_t<double> real_;
  py::array_t<bool> truth_;
  std::mutex mutex_;
  std::vector<std::pair<py::ssize_t, std::vector<Source>>> crowded_;  // Frames wider than width_.
  std::vector<std::pair<py::ssize_t, std::vector<double>>> uneven_;
};

}  // namespace ncbsbl::bindings
