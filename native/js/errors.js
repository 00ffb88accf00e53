export class VolcodecError extends Error {
  name = "VolcodecError";

  constructor(code, message) {
    super(message);
    this.code = code;
  }
}
