"""One controller over its life: signal checks, design, state, revisions and snapshots."""
