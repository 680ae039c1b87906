//! Results as Markdown tables, padded to read well in a terminal too.

use crate::measure::{Cell, quantile};
use crate::plan::{Row, Score, Table};

pub fn heading(table: &Table) -> String {
    let score = match table.score {
        Score::TimesFaster => "times faster",
        Score::TimeRatio => "time ratio",
        Score::ExtraMilliseconds => "extra ms",
    };
    let mut names = vec![table.section.to_owned()];
    names.extend(table.columns.iter().cloned());
    names.push(score.to_owned());
    names.extend(goal_columns(table).map(|(name, _)| name.to_owned()));
    let mut rules = vec![format!("{:->CELL_WIDTH$}", ":"); names.len()];
    rules[0] = "-".repeat(NAME_WIDTH);
    format!(
        "\n### {}\n\n{}\n{}",
        table.title,
        line(&names),
        line(&rules)
    )
}

pub fn row(table: &Table, row: &Row, cells: &[Cell]) -> String {
    let score = score(table, cells);
    let mut texts = vec![row.name.clone()];
    texts.extend(cells.iter().map(time));
    texts.push(score.map_or("-".to_owned(), three_digits));
    texts.extend(goal_columns(table).map(|(_, goal)| verdict(table.score, score, goal(row))));
    line(&texts)
}

const NAME_WIDTH: usize = 18;
const CELL_WIDTH: usize = 13;

fn line(texts: &[String]) -> String {
    let cells: String = texts[1..]
        .iter()
        .map(|text| format!(" {text:>CELL_WIDTH$} |"))
        .collect();
    format!("| {:NAME_WIDTH$} |{cells}", texts[0])
}

type Goal = fn(&Row) -> Option<f64>;

/// The kinds of goal that some row of the table has.
fn goal_columns(table: &Table) -> impl Iterator<Item = (&'static str, Goal)> {
    let goals: [(&str, Goal); 2] = [("target", |row| row.target), ("aim", |row| row.aim)];
    goals
        .into_iter()
        .filter(|(_, goal)| table.rows.iter().any(|row| goal(row).is_some()))
}

fn score(table: &Table, cells: &[Cell]) -> Option<f64> {
    let peers = &cells[table.baseline.clone()];
    // A peer that timed out is not the better one, but one that failed might have been.
    if peers.iter().any(|cell| matches!(cell, Cell::Failed)) {
        return None;
    }
    let baseline = peers.iter().filter_map(Cell::median).reduce(f64::min)?;
    let ours = cells[0].median()?;
    Some(match table.score {
        Score::TimesFaster => baseline / ours,
        Score::TimeRatio => ours / baseline,
        Score::ExtraMilliseconds => 1e3 * (ours - baseline),
    })
}

fn verdict(kind: Score, score: Option<f64>, goal: Option<f64>) -> String {
    let Some(goal) = goal else {
        return String::new();
    };
    let (sign, met) = match kind {
        Score::TimesFaster => ('≥', score.map(|score| score >= goal)),
        Score::TimeRatio | Score::ExtraMilliseconds => ('≤', score.map(|score| score <= goal)),
    };
    let word = met.map_or("", |met| if met { " met" } else { " MISSED" });
    format!("{sign} {goal}{word}")
}

fn time(cell: &Cell) -> String {
    match cell {
        Cell::TimedOut => "timed out".to_owned(),
        Cell::Failed => "FAILED".to_owned(),
        Cell::Times(times) => {
            let [low, median, high] = [0.25, 0.5, 0.75].map(|fraction| quantile(times, fraction));
            let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
            let (size, unit) = units
                .into_iter()
                .find(|unit| median >= unit.0)
                .unwrap_or((1e-9, "ns"));
            format!(
                "{} {unit} ±{:.0}%",
                three_digits(median / size),
                50.0 * (high - low) / median
            )
        }
    }
}

fn three_digits(value: f64) -> String {
    let decimals = [10.0, 100.0]
        .iter()
        .filter(|&&bound| value.abs() < bound)
        .count();
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(score: Score, cells: &[Cell]) -> String {
        let rows = vec![Row {
            name: "fib".into(),
            jobs: vec![],
            target: Some(5.0),
            aim: None,
        }];
        let table = Table {
            section: "",
            title: "",
            columns: vec![],
            baseline: 1..3,
            score,
            rows,
        };
        row(&table, &table.rows[0], cells)
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn once(seconds: f64) -> Cell {
        Cell::Times(vec![seconds])
    }

    #[test]
    fn the_median_is_set_against_the_better_peer() {
        let ours = Cell::Times(vec![900e-9, 40e-9, 45e-9, 50e-9, 55e-9]);
        assert_eq!(
            words(Score::TimesFaster, &[ours, once(1.5e-6), once(200e-9)]),
            "| fib | 50.0 ns ±10% | 1.50 µs ±0% | 200 ns ±0% | 4.00 | ≥ 5 MISSED |"
        );
    }

    #[test]
    fn costs_are_met_from_below() {
        let cells = [once(8e-3), once(2e-3), Cell::TimedOut];
        assert!(words(Score::TimeRatio, &cells).ends_with("| timed out | 4.00 | ≤ 5 met |"));
        assert!(words(Score::ExtraMilliseconds, &cells).ends_with("| 6.00 | ≤ 5 MISSED |"));
    }

    #[test]
    fn a_failure_leaves_no_score() {
        for cells in [
            [Cell::Failed, once(1.0), once(1.0)],
            [once(0.1), once(1.0), Cell::Failed],
        ] {
            assert!(words(Score::TimesFaster, &cells).ends_with("| - | ≥ 5 |"));
        }
    }
}
