// Runs frames through the detector with no Python in the clock loop. program.py writes ports.h and the input
// files, and reads the output files. All numbers are little-endian. Times count from the last register write.
//
//   simulator RESULT_BEATS PAUSE_PERCENT PATIENCE_CYCLES [STALL_PERCENT STALL_CYCLES]
//
// The output stalls as often as the inputs pause, unless STALL_PERCENT is given. It also stands still for
// STALL_CYCLES at a time, and then runs for half as long.
// With no RESULT_BEATS it runs until all input is taken and nothing has moved for PATIENCE_CYCLES.

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "Vtop.h"
#include "ports.h"

namespace {

// As `Happening` in program.py. Each record of events.bin is one of these, a board or link, and two values.
enum Happening : uint64_t { PERIOD, RESET, STOP, LINK_FAULT };
using Span = std::pair<uint64_t, uint64_t>;

std::map<Span, int> link_faults;

template <typename T>
std::vector<T> read_file(const std::string& name) {
  std::ifstream file(name, std::ios::binary);
  const std::vector<char> bytes{std::istreambuf_iterator<char>(file), {}};
  std::vector<T> items(bytes.size() / sizeof(T));
  std::copy(bytes.begin(), bytes.end(), reinterpret_cast<char*>(items.data()));
  return items;
}

template <typename T>
void append(std::ofstream& file, const T& value, size_t bytes = sizeof(T)) {
  file.write(reinterpret_cast<const char*>(&value), bytes);
}

bool is_within(const std::vector<Span>& spans, uint64_t time) {
  return std::any_of(spans.begin(), spans.end(), [&](Span span) { return span.first <= time && time < span.second; });
}

// Each record of its file is TDATA; eight bytes with TLAST in bit 0 and TUSER above it; and the time when it is due.
struct Source {
  std::vector<char> records;
  size_t data_bytes;
  void* data;
  uint8_t *valid, *ready, *last;
  void* user;
  size_t user_bytes;
  size_t next = 0;
  bool taken = false;

  bool is_done() const { return next == records.size() && (taken || !*valid); }

  void drive(bool pause, uint64_t time) {
    if (*valid && !taken) return;
    uint64_t tail[2] = {0, UINT64_MAX};
    if (next < records.size()) std::memcpy(tail, &records[next + data_bytes], sizeof tail);
    auto& [flags, due] = tail;
    *valid = !pause && due <= time;
    if (!*valid) return;
    std::memcpy(data, &records[next], data_bytes);
    if (last) *last = flags & 1;
    flags >>= 1;
    if (user) std::memcpy(user, &flags, user_bytes);
    next += data_bytes + sizeof tail;
  }
};

// A clock, its reset, and the inputs that are on it.
struct Board {
  uint8_t *clock, *resetn;
  uint64_t period = CU_PERIOD, edge = 0;
  std::vector<Span> resets, stops;
  std::vector<Source*> sources;
};

class Harness {
 public:
  Harness(unsigned pause_percent, uint64_t patience) : pause_percent_(pause_percent), patience_(patience) {
#define ADD_BOARD(name) boards_.push_back({&top.name##clk, &top.name##resetn});
    FOR_EACH_BOARD(ADD_BOARD)
    for (int clock = 0; clock < 2; ++clock) tick([] {});
    for (Board& board : boards_) *board.resetn = 1;
  }

  void write(uint32_t address, uint32_t value) {
    top.s_axi_awaddr = address;
    top.s_axi_wdata = value;
    top.s_axi_wstrb = 0xf;
    top.s_axi_awvalid = top.s_axi_wvalid = top.s_axi_bready = 1;
    until(top.s_axi_wready);
    top.s_axi_awvalid = top.s_axi_wvalid = 0;
    until(top.s_axi_bvalid);
  }

  uint32_t read(uint32_t address) {
    top.s_axi_araddr = address;
    top.s_axi_arvalid = top.s_axi_rready = 1;
    until(top.s_axi_arready);
    top.s_axi_arvalid = 0;
    until(top.s_axi_rvalid);
    return top.s_axi_rdata;
  }

  void stream(uint64_t result_beats, unsigned stall_percent, uint64_t stall_cycles) {
    open_sources();
    read_events();
    std::ofstream results("results.bin", std::ios::binary);
    const auto is_done = [](const Source& source) { return source.is_done(); };
    for (uint64_t count = 0; count < result_beats || !result_beats;) {
      const bool is_quiet = !result_beats && cycle_ - last_progress_ == patience_;
      if (is_quiet && std::all_of(sources_.begin(), sources_.end(), is_done)) break;
      const bool stands_still = stall_cycles && cycle_ % (stall_cycles * 3 / 2) < stall_cycles;
      top.m_axis_result_tready = !pause(stall_percent) && !stands_still;
      tick([&] {
        if (!top.m_axis_result_tvalid || !top.m_axis_result_tready) return;
        append(results, top.m_axis_result_tdata, RESULT_BYTES);
        append(results, top.m_axis_result_tid);
        append(results, top.m_axis_result_tlast);
        append(results, RESULT_USER, RESULT_USER_BYTES);
        append(results, cycle_);
        last_progress_ = cycle_;
        ++count;
      });
    }
    is_streaming_ = false;
    last_progress_ = cycle_;
    loaded_.close();
  }

  Vtop top;

 private:
  void open_sources() {
#define ADD_CLUSTER(i)                                                                                   \
  sources_.push_back({read_file<char>("samples" #i ".bin"), SAMPLE_BYTES, &top.s_axis_samples##i##_tdata, \
                      &top.s_axis_samples##i##_tvalid, &top.s_axis_samples##i##_tready,                  \
                      &top.s_axis_samples##i##_tlast, &top.s_axis_samples##i##_tuser,                    \
                      sizeof top.s_axis_samples##i##_tuser});
    FOR_EACH_CLUSTER(ADD_CLUSTER)
    sources_.push_back({read_file<char>("side.bin"), SIDE_BYTES, &top.SIDE(tdata), &top.SIDE(tvalid), &top.SIDE(tready),
                        nullptr, nullptr, 0});
    // The CU's board is the first, and its stream the last.
    for (size_t index = 0; index < sources_.size(); ++index)
      boards_[(index + 1) % boards_.size()].sources.push_back(&sources_[index]);
    loaded_.open("loaded.bin", std::ios::binary);
    is_streaming_ = true;
  }

  void read_events() {
    for (Board& board : boards_) board.edge = 0;
    for (const auto& [kind, where, a, b] : read_file<std::array<uint64_t, 4>>("events.bin")) {
      if (kind == PERIOD) boards_[where].period = a, boards_[where].edge = b;
      if (kind == RESET) boards_[where].resets.push_back({a, b});
      if (kind == STOP) boards_[where].stops.push_back({a, b});
      if (kind == LINK_FAULT) link_faults[{where, a}] = static_cast<int>(b);
    }
  }

  bool pause(unsigned percent) { return percent && random_() % 100 < percent; }

  // Runs up to the CU's next rising edge. `sample` sees the values that this edge will.
  template <typename Sample>
  void tick(Sample sample) {
    if (cycle_ - last_progress_ > patience_) {
      std::fprintf(stderr, "the detector gave nothing for %llu cycles\n", static_cast<unsigned long long>(patience_));
      std::exit(1);
    }
    const auto is_sooner = [](const Board& a, const Board& b) { return a.edge < b.edge; };
    for (bool is_cu = false; !is_cu;) {
      Board& board = *std::min_element(boards_.begin(), boards_.end(), is_sooner);
      is_cu = &board == &boards_[0];
      if (!is_within(board.stops, board.edge)) rise(board, [&] { if (is_cu) sample(); });
      board.edge += board.period;
    }
    ++cycle_;
  }

  template <typename Sample>
  void rise(Board& board, Sample sample) {
    if (is_streaming_) {
      *board.resetn = !is_within(board.resets, board.edge);
      for (Source* source : board.sources) source->drive(pause(pause_percent_), board.edge);
    }
    *board.clock = 0;
    top.eval();
    sample();
    for (Source* source : board.sources) {
      source->taken = *source->valid && *source->ready;
      if (source->taken) last_progress_ = cycle_;
      if (source->taken && source == &sources_[0] && *source->last) append(loaded_, cycle_);
    }
    *board.clock = 1;
    top.eval();
  }

  void until(const uint8_t& signal) {
    for (bool seen = false; !seen;) tick([&] { seen = signal; });
    last_progress_ = cycle_;
  }

  const unsigned pause_percent_;
  const uint64_t patience_;
  uint64_t cycle_ = 0, last_progress_ = 0;
  bool is_streaming_ = false;
  std::minstd_rand random_{1};
  std::vector<Board> boards_;
  std::vector<Source> sources_;
  std::ofstream loaded_;
};

}  // namespace

// faulty_link.v calls this for each beat that it takes.
extern "C" int link_fault(int link) {
  static std::map<int, uint64_t> beats;
  const auto found = link_faults.find({link, beats[link]++});
  return found == link_faults.end() ? 1 : found->second;
}

int main(int argc, char** argv) {
  if (argc != 4 && argc != 6) return 2;
  Harness harness(std::stoul(argv[2]), std::stoull(argv[3]));
  for (const auto& [address, value] : read_file<std::array<uint32_t, 2>>("writes.bin")) harness.write(address, value);
  harness.stream(std::stoull(argv[1]), std::stoul(argv[argc == 6 ? 4 : 2]), argc == 6 ? std::stoull(argv[5]) : 0);
  std::ofstream registers("registers.bin", std::ios::binary);
  for (uint32_t address : {ADDRESSES}) append(registers, harness.read(address));
  harness.top.final();
  return 0;
}
