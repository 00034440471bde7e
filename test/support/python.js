/** How to start CPython 3.13: `$PYTHON`, or `python3` with pyenv asked for that version. */
export const python313 = {
  command: process.env.PYTHON ?? "python3",
  env: { PYENV_VERSION: "3.13.0", PYTHONDONTWRITEBYTECODE: "1", ...process.env },
};
