import { createTransformer } from "./tooling/loader/jest.js";

export default { createTransformer };
