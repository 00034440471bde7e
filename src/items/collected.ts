const registry = new FinalizationRegistry<() => void>((tidy) => tidy());

/** For a reader that may be dropped without closing. `tidy` must not refer to it, even by its closure. */
export function whenCollected(reader: object, tidy: () => void): void {
  registry.register(reader, tidy, reader);
}

export function forgetCollection(reader: object): void {
  registry.unregister(reader);
}
