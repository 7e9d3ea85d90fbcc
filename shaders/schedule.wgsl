// The step, the relaxation and the prox's error of each forward-backward iteration.

@group(0) @binding(20) var<storage, read> stages: array<Stage>;

fn stage_of(state: State) -> Stage {
    return stages[state.first_stage + state.updates - 1u];
}
