export { cancelFilter, type NestApp, type NestFilter } from "./foreign/http/nest-filter.js";
