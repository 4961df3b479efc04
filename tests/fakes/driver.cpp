// A SoapySDR driver that plays tables of samples from a "world" file, in real time, and imitates
// the habits of real radios. tests/fakes/radio.py writes the file, and injects faults through it.
//
//   driver=gonio_fake,world=PATH,serial=N,channels=K,kind=rtlsdr|uhd|lime|bladerf
//
// Sample n of every device is taken at n / rate on the host's monotonic clock.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <csignal>
#include <fcntl.h>
#include <random>
#include <stdexcept>
#include <sys/file.h>
#include <sys/mman.h>
#include <thread>
#include <unistd.h>

namespace {

using Sample = std::complex<float>;
constexpr long long SECOND = 1000000000;

// All doubles, in the order of radio.py's FIELDS and FAULTS. The tables start at byte 4096.
struct World {
    double length, channels, most_offset, noise_on_s, noise_off_s, noise_stuck;
    double drift_deg, drift_deg_per_s, drift_from_s, boost, has_pps, can_undither;
    double gain_turn, noise_db_per_ghz, usbfs_mb, old_boost, boost_from_s, has_ubx, lacks_meta_key;
    struct Faults { double overflows, stalled, hung, unplugged, crashes, slips, lost_buffers; } device[32];
};

long long now_ns() { return std::chrono::steady_clock::now().time_since_epoch().count(); }
double now_s() { return now_ns() / 1e9; }
void sleep_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

struct Mapping {
    explicit Mapping(const std::string &path) {
        const int file = open(path.c_str(), O_RDWR);
        size = lseek(file, 0, SEEK_END);
        start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        close(file);
        if (start == MAP_FAILED) throw std::runtime_error("no world");
    }
    ~Mapping() { munmap(start, size); }
    volatile World &world() const { return *static_cast<World *>(start); }
    void *start;
    size_t size;
};

// A dongle can be open in one place only, and opening it takes a while.
struct Claim {
    Claim(const std::string &world, const int serial)
        : file(open((world + ".claim" + std::to_string(serial)).c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600)),
          held(flock(file, LOCK_EX | LOCK_NB) == 0) { if (held) sleep_s(0.03); }
    ~Claim() { close(file); }
    const int file;
    const bool held;
};

class Fake : public SoapySDR::Device {
public:
    explicit Fake(const SoapySDR::Kwargs &args)
        : mapping(args.at("world")), world(mapping.world()), kind(args.at("kind")),
          serial(std::stoi(args.at("serial"))), count(std::stoi(args.at("channels"))),
          slow_dboard(args.count("dboard_clock_rate") && std::stod(args.at("dboard_clock_rate")) == 20e6),
          phase(count), old_phase(count), nco(count), asked(count), clock_ns(random() % (100 * SECOND) - now_ns()),
          claim(args.at("world"), serial) {
        if (!claim.held) throw std::runtime_error("usb_claim_interface error -6");
    }

    size_t getNumChannels(const int) const override { return count; }
    void setSampleRate(const int, const size_t, const double hz) override { rate = std::min(hz, 3.2e6); }
    double getSampleRate(const int, const size_t) const override {
        return kind == "lime" ? rate * (1 + 1e-5) : rate;  // Its PLL's rate. Its times use the other.
    }
    SoapySDR::Range getGainRange(const int, const size_t) const override { return {0, 49.6}; }
    void setGain(const int, const size_t, const double db) override { gain = db; }
    double getFrequency(const int, const size_t channel) const override { return center + nco[channel]; }
    SoapySDR::RangeList getFrequencyRange(const int, const size_t) const override { return {{1e5, 3.8e9}}; }
    SoapySDR::Kwargs getHardwareInfo() const override {
        return {{"rx0_subdev_name", world.has_ubx ? "UBX RX" : "SBXv3 RX"}};
    }

    // LimeSuite puts the shared oscillator midway between two channels that are near each other,
    // and makes up the rest digitally. The next call clears only its own channel's offset.
    void setFrequency(const int, const size_t channel, const double hz, const SoapySDR::Kwargs &) override {
        const size_t other = channel ^ 1;
        const bool lime = kind == "lime" && other < count;
        const bool midway = lime && asked[other] && asked[other] != hz && std::abs(asked[other] - hz) <= 31 * rate;
        const double oscillator = midway ? (asked[other] + hz) / 2 : hz;
        tune(channel, lime ? std::max(oscillator, 30e6) : hz);
        asked[channel] = hz, nco[channel] = hz - center;
        if (midway) nco[other] = asked[other] - center, stale[other] = 0;
        stale[channel] = 0;
        if (lime && !midway) stale[other] = nco[other] - (asked[other] - center), nco[other] -= stale[other];
    }

    void setFrequency(const int, const size_t channel, const std::string &name, const double hz,
                      const SoapySDR::Kwargs &) override {
        if (name == "BB") nco[channel] = hz, stale[channel] = 0;
        else if (name != "RF" || (kind == "lime" && hz < 30e6)) throw std::runtime_error("cannot tune " + name);
        else tune(channel, asked[channel] = hz);
    }

    void tune(const size_t channel, const double hz) {
        if (hz > 2e9) throw std::runtime_error("the PLL does not lock");
        center = hz;
        wanders = kind == "rtlsdr" && dithering;
        old_phase[channel] = phase[channel];
        tuned_s = command_ns ? (command_ns - clock_ns) / 1e9 : now_s();
        const bool ubx_wanders = world.has_ubx && hz < 1e9 && !slow_dboard;
        const bool repeatable = kind != "rtlsdr" && (kind != "uhd" || command_ns) && !ubx_wanders;
        phase[channel] = repeatable ? 0 : random() % 6283 / 1e3;
    }

    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfoList infos(world.can_undither ? 2 : 1);
        infos[0].key = "biastee";
        if (world.can_undither) infos[1].key = "dithering";
        return infos;
    }

    void writeSetting(const std::string &key, const std::string &value) override {
        if (key == "dithering") dithering = value == "true";
        if (key != "biastee" || serial != 0) return;
        const bool on = world.noise_on_s > world.noise_off_s;
        if (value == "true" && !on) world.noise_on_s = now_s();
        if (value != "true" && on && !world.noise_stuck) world.noise_off_s = now_s();
    }

    long long getHardwareTime(const std::string &what) const override {
        latch();
        if (what != "PPS") return now_ns() + clock_ns;
        return world.has_pps ? now_ns() / SECOND * SECOND + clock_ns : 0;
    }

    void setHardwareTime(const long long time_ns, const std::string &what) override {
        if (what == "CMD") command_ns = time_ns;
        if (what != "PPS") return;
        latch_at_ns = (now_ns() / SECOND + 1) * SECOND;
        latch_to_ns = time_ns;
    }

    SoapySDR::Stream *setupStream(const int, const std::string &format, const std::vector<size_t> &wanted,
                                  const SoapySDR::Kwargs &args) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        channels = wanted;
        const int transfers = args.count("asyncBuffs") ? std::stoi(args.at("asyncBuffs")) : 15;
        starved = kind == "rtlsdr" && (serial + 1) * transfers * 0.25 >= world.usbfs_mb;
        metadata = kind != "bladerf" || world.lacks_meta_key || (args.count("meta") && args.at("meta") == "meta");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, const int flags, const long long time_ns, const size_t) override {
        latch();
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (kind == "rtlsdr" && flags) return SOAPY_SDR_NOT_SUPPORTED;
        if (kind == "uhd" && !timed && channels.size() > 1) throw std::runtime_error("stream now on two channels");
        if (timed && time_ns < now_ns() + clock_ns) return SOAPY_SDR_STREAM_ERROR;
        next = buffer_end = std::ceil((timed ? time_ns - clock_ns : now_ns()) / 1e9 * rate);
        late = kind == "rtlsdr" ? random() % static_cast<long long>(world.most_offset + 1) : 0;
        overflows = faults().overflows, crashes = faults().crashes, slips = faults().slips;
        lost_buffers = faults().lost_buffers;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, const size_t room, int &flags, long long &time_ns,
                   const long timeout_us) override {
        if (flags) return SOAPY_SDR_NOT_SUPPORTED;
        while (faults().hung) sleep_s(0.01);
        if (faults().crashes != crashes) raise(SIGKILL);
        if (faults().unplugged) throw std::runtime_error("no such device");
        if (faults().slips != slips) slips = faults().slips, late += 37;  // A loss that nothing reports.
        if (next == buffer_end) {
            if (faults().overflows != overflows || now_s() - next / rate > 0.8) {
                overflows = faults().overflows;
                next = buffer_end = std::max<long long>(next, now_s() * rate) + 1 + random() % 5000;
                if (kind != "lime" && metadata) return SOAPY_SDR_OVERFLOW;
            }
            const long long size = rate * (kind == "rtlsdr" ? 0.055 : 0.004);
            for (; lost_buffers < faults().lost_buffers; lost_buffers++) next = buffer_end += size;  // Unreported.
            const double wait_s = faults().stalled || starved ? 1e9 : (next + size) / rate - now_s();
            sleep_s(std::clamp(wait_s, 0.0, timeout_us / 1e6));
            if (wait_s > timeout_us / 1e6) return SOAPY_SDR_TIMEOUT;
            buffer_end = next + size;
        }
        const size_t given = std::min<size_t>({room, size_t(buffer_end - next), 1 + random() % 8192});
        for (size_t i = 0; i < channels.size(); i++) fill(static_cast<Sample *>(buffers[i]), channels[i], given);
        flags = SOAPY_SDR_HAS_TIME;
        const long long ticks = kind == "rtlsdr" ? next + buffer_end : metadata ? next : 0;
        time_ns = std::llround(ticks * 1e9L / rate) + clock_ns;
        next += given;
        return given;
    }

private:
    volatile World::Faults &faults() const { return world.device[serial]; }

    void latch() const {
        if (latch_at_ns && now_ns() >= latch_at_ns) clock_ns = latch_to_ns - latch_at_ns, latch_at_ns = 0;
    }

    void fill(Sample *out, const size_t channel, const size_t size) {
        const long long length = world.length, element = serial * count + channel;
        const Sample *air = reinterpret_cast<Sample *>(static_cast<char *>(mapping.start) + 4096) + element * length;
        const Sample *noise = air + static_cast<long long>(world.channels) * length;
        const double on_s = world.noise_on_s, off_s = world.noise_off_s, start_s = (next - late) / rate;
        const double drift = world.drift_deg + world.drift_deg_per_s * (start_s - world.drift_from_s);
        double turn = drift * M_PI / 180 * element / (world.channels - 1);
        if (kind == "rtlsdr") turn += world.gain_turn * gain * element + (wanders ? start_s * element : 0);
        const bool dongle = kind == "rtlsdr";
        const double level = dongle ? std::pow(10, (gain - 20) / 20) : 1;
        const float noise_level = std::pow(10, world.noise_db_per_ghz * (center - 434e6) / 2e10);
        const Sample before = std::polar<float>(level, old_phase[channel] + turn);
        const Sample after = std::polar<float>(level, phase[channel] + turn);
        for (size_t n = 0; n < size; n++) {
            const double time_s = start_s + n / rate;
            const bool noisy = time_s >= on_s && (on_s > off_s || time_s < off_s);
            Sample x = (noisy ? noise : air)[(next - late + n) % length] * (time_s < tuned_s ? before : after);
            x *= float(time_s < world.boost_from_s ? world.old_boost : world.boost);
            if (noisy) x *= noise_level;
            if (stale[channel]) x *= std::polar<float>(1, 2 * M_PI * std::fmod(stale[channel] * time_s, 1));
            if (dongle) {  // The converter's own noise, of about one step in 8 bits.
                const auto bits = random();
                x += Sample(int16_t(bits), int16_t(bits >> 16)) / float(32768 * 128);
            }
            out[n] = {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
        }
    }

    Mapping mapping;
    volatile World &world;
    std::mt19937_64 random{std::random_device{}()};
    const std::string kind;
    const size_t serial, count;
    const bool slow_dboard;
    std::vector<double> phase, old_phase, nco, asked;
    double stale[32] = {};  // A digital offset that the driver has forgotten, and does not read back.
    std::vector<size_t> channels;
    mutable long long clock_ns, latch_at_ns = 0;
    long long latch_to_ns = 0, command_ns = 0, next = 0, buffer_end = 0, late = 0;
    double rate = 1e6, center = 0, gain = 0, tuned_s = 0, overflows = 0, crashes = 0, slips = 0, lost_buffers = 0;
    bool dithering = true, wanders = false, metadata = true, starved = false;
    Claim claim;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (!args.count("world")) return {};
    const Mapping mapping(args.at("world"));
    if (mapping.world().device[std::stoi(args.at("serial"))].unplugged) return {};
    if (args.at("kind") == "rtlsdr")  // SoapyRTLSDR opens every dongle, to ask for its tuner.
        for (int serial = 0; serial < mapping.world().channels; serial++) Claim(args.at("world"), serial);
    return {args};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    const Mapping mapping(args.at("world"));
    if (mapping.world().device[std::stoi(args.at("serial"))].unplugged) throw std::runtime_error("no such device");
    return new Fake(args);
}

SoapySDR::Registry registry("gonio_fake", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
