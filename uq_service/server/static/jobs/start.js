export { show } from "./list.js";
