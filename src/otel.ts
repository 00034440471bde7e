import "./loop/services.js";

export { instrument, type InstrumentOptions } from "./monitoring/instrument.js";
