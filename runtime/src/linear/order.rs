//! Orderings that depend only on where a matrix has entries.

use super::{Failure, Places, ensure_room};

/// About the most memory that an ordering takes.
pub fn bytes_needed(size: usize, places: &Places) -> usize {
    /// A list of neighbours with its smallest allocation, and a few numbers.
    const PER_ROW: usize = 96;
    /// Each place is listed from both ends, in lists that grow by doubling.
    const PER_PLACE: usize = 16;
    size * PER_ROW + places.len() * PER_PLACE
}

/// For each node, the nodes that `edges` leads to.
fn adjacency(size: usize, edges: impl Iterator<Item = (u32, u32)>) -> Vec<Vec<u32>> {
    let mut neighbours = vec![Vec::new(); size];
    for (from, to) in edges {
        neighbours[from as usize].push(to);
    }
    for list in &mut neighbours {
        list.sort_unstable();
        list.dedup();
    }
    neighbours
}

/// A new number for each unknown that gathers the entries near the diagonal (Cuthill and McKee, 1969).
pub fn narrow_band(size: usize, places: &Places) -> Vec<usize> {
    let both_ways = places.iter().flat_map(|&(row, column)| [(row, column), (column, row)]);
    let mut neighbours = adjacency(size, both_ways.filter(|(a, b)| a != b));
    let degree: Vec<usize> = neighbours.iter().map(Vec::len).collect();
    for list in &mut neighbours {
        list.sort_by_key(|&node| degree[node as usize]);
    }
    let mut visits = vec![0_u8; size];
    let mut spread_from = |start: usize, visit: u8| {
        let mut reached = vec![start];
        visits[start] = visit;
        let mut next = 0;
        while let Some(&node) = reached.get(next) {
            next += 1;
            let fresh = |&node: &usize| std::mem::replace(&mut visits[node], visit) != visit;
            reached.extend(neighbours[node].iter().map(|&node| node as usize).filter(fresh));
        }
        reached
    };
    let mut position = vec![usize::MAX; size];
    let mut placed = 0;
    for node in 0..size {
        if position[node] == usize::MAX {
            // The last node that a first sweep reaches lies at an end of its component.
            let end = spread_from(node, 1).pop().unwrap_or(node);
            for node in spread_from(end, 2) {
                position[node] = placed;
                placed += 1;
            }
        }
    }
    position
}

/// Gives as many rows as possible a column of their own among those where they have entries, by augmenting paths.
pub fn match_rows(rows: usize, columns: usize, places: &Places) -> Result<Vec<Option<usize>>, Failure> {
    ensure_room(bytes_needed(rows.max(columns), places))?;
    let options = adjacency(rows, places.iter().copied());
    let mut column_of = vec![None; rows];
    let mut row_of = vec![None; columns];
    // For each column: the search that last reached it, and from which row.
    let mut reached = vec![(usize::MAX, 0); columns];
    for start in 0..rows {
        let mut queue = std::collections::VecDeque::from([start]);
        let mut free = None;
        while free.is_none()
            && let Some(row) = queue.pop_front()
        {
            for column in options[row].iter().map(|&column| column as usize) {
                if reached[column].0 != start {
                    reached[column] = (start, row);
                    free = free.or(row_of[column].is_none().then_some(column));
                    queue.extend(row_of[column]);
                }
            }
        }
        while let Some(column) = free {
            let row = reached[column].1;
            row_of[column] = Some(row);
            free = column_of[row].replace(column);
        }
    }
    Ok(column_of)
}
