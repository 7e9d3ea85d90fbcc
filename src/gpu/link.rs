//! How a loss and its gradient change with some increments of the coefficients: a product, the link
//! and the adjoint product, all on the device.

use super::increment::finite;
use super::kernel::{Kernel, LINK_SPAN, TOO_FAR, WORKGROUP};
use super::layout::LinkSizes;
use super::queue::Queue;
use super::resident::Resident;
use super::slots::MOST_SLOTS;
use super::work::Work;
use crate::backend::{Change, Increments, narrow};
use crate::error::Result;

/// The most classes. An invocation loops over them, and Mesa ends a shader's loops after 65,535 turns.
const MOST_OUTPUTS: usize = 128;

/// The operations of the link for one linear predictor.
const LINK_FLOPS: usize = 64;

/// There are none if f32 or the buffers cannot hold the work.
pub(super) fn changes(
    queue: &Queue,
    columns: &Resident,
    increments: &Increments,
) -> Result<Option<Vec<Change>>> {
    let Increments { bases, base_of_fit, outputs, values } = *increments;
    let (operator, count) = (&*columns.operator, columns.features.len());
    let room = queue.buffer_bytes / (4 * operator.floats_per_job().max(count.next_multiple_of(4)));
    let slots_for = |fits: usize| {
        operator.assign_slots(
            &vec![0; fits * outputs],
            queue.shape.widest_tile(),
            room.min(MOST_SLOTS),
        )
    };
    let bytes_each = size_of_val(bases[0].numbers.as_slice());
    let together =
        (slots_for(base_of_fit.len()).of_jobs.len() / outputs).min(queue.buffer_bytes / bytes_each);
    if together == 0 || outputs > MOST_OUTPUTS {
        return Ok(None);
    }
    let (units, mut changes) = (columns.units(), Vec::new());
    for (own_bases, values) in
        base_of_fit.chunks(together).zip(values.chunks(together * outputs * count))
    {
        let (fits, slots) = (own_bases.len(), slots_for(own_bases.len()));
        let mut input = vec![0.0; count.next_multiple_of(4) * slots.len()];
        for (place, value) in values.iter().enumerate() {
            input[slots.place(place % count, place / count)] = narrow(value * units[place % count]);
        }
        // The bases ascend with the fits.
        let used = &bases[own_bases[0]..=own_bases[fits - 1]];
        let rows = queue.zeros("the links", bytes_each * used.len())?;
        for (place, base) in used.iter().enumerate() {
            queue.write(&rows, place * base.numbers.len(), &base.numbers)?;
        }
        let places: Vec<u32> = own_bases.iter().map(|base| (base - own_bases[0]) as u32).collect();
        let places = queue.upload("the links", &places)?;

        let forward = operator.forward(queue, &slots, &queue.upload("the vectors", &input)?)?;
        let (blocks, [first_rate, second_rate]) = (forward.sizes.blocks as usize, bases[0].rates);
        let sizes = queue.uniform(LinkSizes {
            fits: fits as u32,
            outputs: outputs as u32,
            first_rate,
            second_rate,
        });
        let gradients = queue.zeros("the residuals", 16 * blocks * slots.len())?;
        let invocations = blocks.div_ceil(LINK_SPAN) * fits;
        let rises = queue.zeros("the losses", 4 * invocations)?;
        let kernel = Kernel::Link { kind: bases[0].kind, segmented: forward.starts.is_some() };
        let buffers = [
            ("sizes", &sizes),
            ("base_of_fit", &places),
            ("numbers", &rows),
            ("changes", &gradients),
            ("rises", &rises),
        ];
        let work = Work { flops: LINK_FLOPS, bytes: 16 } * (4 * blocks * fits * outputs);
        let workgroups = [invocations.div_ceil(WORKGROUP), 1, 1];
        let mut dispatches =
            forward.then(queue, kernel, &buffers, workgroups, (work, fits * outputs));
        let (last, results) = operator.adjoint(queue, &slots, &gradients)?.collected(queue)?;
        dispatches.extend(last);
        let [results, rises] = queue.run_and_read(&dispatches, [&results, &rises])?;
        queue.counts().bytes_read += operator.bytes_read(&slots);

        // A sum that overflowed is no fault of the device.
        let rises: &[f32] = bytemuck::cast_slice(&rises);
        if rises.iter().any(|&rise| rise >= TOO_FAR) {
            return Ok(None);
        }
        let (rises, lines) = (
            finite(bytemuck::cast_slice(rises))?,
            finite(&results)?.chunks(count.next_multiple_of(4)),
        );
        let gradients: Vec<f64> = lines
            .flat_map(|line| line.iter().zip(units).map(|(&value, unit)| f64::from(value) * unit))
            .collect();
        for (fit, gradient) in gradients.chunks(outputs * count).take(fits).enumerate() {
            let rise =
                rises[fit..invocations].iter().step_by(fits).map(|&rise| f64::from(rise)).sum();
            changes.push(Change { rise, gradient: gradient.to_vec() });
        }
    }
    Ok(Some(changes))
}
