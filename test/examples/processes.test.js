import { posix } from "../support/harness.js";
import { withKoffi } from "../support/processes.js";
import { printsExactly } from "../support/programs.js";

printsExactly(
  {
    "processes/shell-commands": /^0: slow\n0: it's \$HOME; really\n3: oops\n$/,
    "processes/lines-with-timeout": /^one\ntwo\nsilent for a second\nstopped: -15\n$/,
    "processes/pipeline": /^100000 lines; seq returned 0\n$/,
    ...(!withKoffi.skip && { "processes/socket-pair": /^received abc\n$/ }),
  },
  posix("it runs sh and its tools"),
);
