// The shapes that the station sends, and that the pages' modules share.

type Place = [latitude: number, longitude: number];
type Point = [x: number, y: number];
type Pen = CanvasRenderingContext2D;
type Tone = "" | "good" | "warn" | "bad";
/** A setting's value: a number, text, a flag, or lists and tables of those. */
// biome-ignore lint/suspicious/noExplicitAny: The station checks these.
type Value = any;
type Values = Record<string, Value>;

interface Placed {
  latitude_deg: number | null;
  longitude_deg: number | null;
}

interface Named {
  emitter: number;
  name: string;
  channel: string | null;
  identity: string | null;
}

interface Traits {
  modulation: string;
  period_s?: number | null;
  obw_hz?: number | null;
  deviation_hz?: number | null;
  symbol_rate_hz?: number | null;
  ctcss_hz?: number | null;
  hop_rate_hz?: number | null;
  on_bearing?: string[];
}

interface Bearing extends Placed, Named, Traits {
  station: string;
  time_ns: number;
  duration_s: number;
  frequency_hz: number;
  bandwidth_hz: number;
  azimuth_deg: number;
  mirror_azimuth_deg: number | null;
  bearing_deg: number;
  sigma_deg: number;
  snr_db: number;
  calibration: string | null;
  sector: number | null;
  flags: string[];
  withheld: string | null;
}

interface Signal extends Bearing {
  id: number;
  age_s: number;
  /** How long a scan may take to come back to it. */
  revisit_s: number;
  smoothed_deg: number;
}

interface Transmission extends Bearing {
  ended: boolean;
  decoded: Values[];
  bearings: Point[] | null;
  hops_hz: number[] | null;
  period_s: number | null;
  pulse_s: number | null;
}

interface Alert {
  time_ns: number;
  alert: string;
  text: string;
  clip: string | null;
  emitter: number | null;
  bearing_deg: number | null;
}

interface Mishap {
  time_s: number;
  alert: string;
  code: "not_delivered" | "clip_skipped" | "clip_cut_short";
  detail: string;
  count: number;
}

interface Scan {
  ranges_hz: Point[];
  held: boolean;
  pass_s: number | null;
  suited_hz: Point;
}

interface Announced extends Placed {
  identity: string;
  contradicted: boolean;
}

interface Accuracy {
  frequency_hz: number;
  calibration: string | null;
  senders: number;
  contradicted: number;
  rms_deg: number | null;
  within_2_sigma: number | null;
  arcs: { azimuth_deg: number; mean_deg: number; rms_deg: number; sigma_deg: number }[];
}

interface InUse {
  id: string;
  method: string;
  ranges_hz: Point[];
  /** The first azimuth and the width of each. */
  arcs_deg: Point[];
  error_deg: number | null;
  senders: number;
  heading_deg: number;
}

interface CalibrationState {
  in_use: InUse[];
  can_undo: boolean;
  placed: boolean;
  listens: boolean;
  offer: { better: boolean; verdict: string; notes: string[] } | null;
}

interface Status extends Placed {
  accuracy: Accuracy | null;
  traffic_fault: string;
  scan: Scan | null;
  time_ns: number;
  center_hz: number | null;
  sample_rate_hz: number | null;
  calibration: string | null;
  heading_deg: number | null;
  position_source: string | null;
  alignment: { aligned: boolean; error_deg: number | null } | null;
  lost_blocks: number;
  bad_blocks: number;
  clipped_blocks: number;
  lost_integrations: number;
  bad_integrations: number;
  load: Record<string, number>;
  beacons: { error_deg: number | null }[];
  drift: string | null;
  drift_reason: string;
  advice: string;
  history_fault: string;
  shedding: boolean;
  decoders: { name: string; messages: number; fault: string }[];
}

interface Fix extends Placed {
  identity: string | null;
  frequency_hz: number;
  bandwidth_hz: number;
  semi_major_m: number;
  semi_minor_m: number;
  major_bearing_deg: number;
  stations: string[];
  second: (Placed & { probability: number }) | null;
  reason: string;
  age_s: number;
  flags: string[];
  moving: boolean;
  speed_m_s: number | null;
  course_deg: number | null;
  height_m: number | null;
  /** Where it has been, the latest first. */
  path: Place[];
  /** Each station's place, and the bearing that it measured. */
  lines: [latitude: number, longitude: number, bearing: number][];
}

interface Hunt {
  fix: Fix | null;
  /** Each row has a latitude, a longitude, a bearing, its sigma and its SNR. */
  trail: number[][];
  advice?: { code: "cross" | "close_in"; bearing_deg: number } | null;
}

interface Picture {
  state: string;
  reason: string;
  status: Status | null;
  signals: Signal[];
  map: { stations: [name: string, place: Place][]; fixes: Fix[] };
  announced: Announced[];
  alerts: Alert[];
  mishaps: Mishap[];
}

interface Row {
  ranges_hz: Point[];
  period_s: number;
  power_db: number[];
  floor_db: number[];
  marks: [hertz: number, width: number, bearing: number][];
}

interface Music {
  tenths_db: number[];
  sectors: [number: number, start: number, width: number][];
}

interface Update {
  run: string;
  picture: Picture;
  row?: number;
  rows?: Row[];
  music?: Music | null;
  history?: Record<string, Point[]> | null;
}

interface About {
  station: string;
  run: string;
  radio: string;
  named_url: string | null;
  controls: boolean;
  tunable: boolean;
  history: boolean;
  moves: boolean;
  mounting_deg: number;
  tiles: string | null;
  tiles_credit: string;
  tiles_zooms: [lowest: number, highest: number] | null;
}

interface Past {
  since_s: number;
  until_s: number;
  count: number;
  summed: boolean;
  more: boolean;
  /** Each has a start, an end, a frequency and a bearing. */
  marks: number[][];
  rose_s: number[];
  occupancy: [hertz: number, share: number][];
  transmissions: Transmission[];
  alerts: Alert[];
  outages: { start_ns: number; end_ns: number }[];
}

interface Finding extends Named, Traits {
  frequency_hz: number;
  bandwidth_hz: number;
  bearing_deg: number;
  sigma_deg: number;
  first_ns: number;
  last_ns: number;
  level_dbfs: number | null;
  observed_s: number;
  occupancy: number | null;
  occupancy_low: number | null;
  occupancy_high: number | null;
  revisit_s: number | null;
  missed_1s: number | null;
  new: boolean;
  gone: boolean;
  changed: string;
  listed: boolean | null;
  flags: string[];
}

interface Survey {
  span_s: Point;
  baseline_s: Point;
  count: number;
  rows: Finding[];
  dbm_offset_db: number | null;
  suited_hz: Point;
  panorama: {
    ranges_hz: Point[];
    peak_db: number[];
    mean_db: number[];
    slices: { span_s: Point; levels: string; marks: Row["marks"] }[];
    revisit_s: number;
    observed_s: number;
    missed: Point[];
  } | null;
}

interface Radio {
  preset: string;
  name: string;
  evidence: string;
}

interface Stored {
  revision: string;
  settings: Values;
  can_undo: boolean;
  undone: string;
  radios: Radio[];
}

interface PhoneFix {
  time_s: number;
  latitude_deg: number;
  longitude_deg: number;
  speed_m_s: number | null;
  course_deg: number | null;
  accuracy_m: number;
}

interface Walk {
  id: string;
  antenna: Place;
  frequencies_hz: number[];
  heard_deg: number[];
  signal: boolean;
  listening: boolean;
  fitting: boolean;
  trouble: string;
  result: { before_deg: number | null; after_deg: number | null; report: string; applied: string | null } | null;
}

/** How a value is shown, and read back from what is typed. `read` throws a sentence for the owner. */
interface Kind {
  show(value: Value): string;
  read(text: string): Value;
  /** Says one number in the owner's unit. */
  limit?(value: number): string;
  /** The value and the words of each choice. */
  options?: [string, string][];
  /** It is a tick box, and this is how the station takes it when it is not given. */
  tick?: boolean;
}

interface FieldSpec {
  key: string;
  title: string;
  kind: Kind;
  hint?: string;
  required?: boolean;
}

interface Navigator {
  audioSession?: { type: string };
}
