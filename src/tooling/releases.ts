/** A call with one of these names is cleanup, wherever it stands. */
export const RELEASES = ["release", "close", "end", "destroy", "dispose", "rollback", "unlock"];
