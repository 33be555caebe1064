//! `hypnod calibrate`: walks a person through the SCA11H's own calibration.

use std::io::{IsTerminal, Write};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, bail};
use hypnod_drivers::live::murata::{Api, Phase, Progress};
use indicatif::ProgressBar;

/// Sooner than this the node still reports the phase before.
const ASK_EVERY: Duration = Duration::from_secs(2);
const PHASE_S: u64 = 60;
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * PHASE_S);
/// A busy node on weak Wi-Fi misses a question now and then.
const MAX_UNANSWERED: u32 = 3;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The node's host, with a port if its web page is not on 80
    address: String,
    /// The login of the node's web page
    #[arg(long, default_value = "admin")]
    user: String,
    /// Its password
    #[arg(long, default_value = "admin")]
    password: String,
    /// Reverse the direction of measurement first, for a node that points at the feet
    #[arg(long)]
    flip: bool,
    /// Time to get to the bed, or away from it, after each Enter
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u16,
}

pub(super) fn run(args: Args) -> Result<()> {
    // The address in the configuration is that of the records, not of the web page.
    let address = args.address.strip_suffix(":8080").unwrap_or(&args.address);
    let node = Api::new(address, &args.user, &args.password).map_err(Error::msg)?;
    let before = node.parameters().map_err(Error::msg)?;
    eprintln!("Calibration takes two minutes and replaces the node's parameters, now {before}.");
    if std::io::stdin().is_terminal() && args.wait == 0 {
        eprintln!("If you cannot reach this keyboard from the bed, start again with --wait 30.");
    }

    ask("1 of 2: empty the bed, and switch off fans and washing machines.", args.wait)?;
    if node.leave_raw_mode().map_err(Error::msg)? {
        eprintln!("The node was in raw mode, and now sends results again.");
    }
    if args.flip {
        node.flip_direction().map_err(Error::msg)?;
        eprintln!("The direction of measurement is reversed.");
    }
    measure(&node, Phase::EmptyBed)?;
    ask("2 of 2: lie down as you sleep, alone, and keep still for a minute.", args.wait)?;
    measure(&node, Phase::OccupiedBed)?;

    let parameters = node.parameters().map_err(Error::msg)?;
    writeln!(std::io::stdout(), "Calibrated. The node keeps its new parameters: {parameters}")?;
    Ok(())
}

fn ask(instruction: &str, wait_s: u16) -> Result<()> {
    eprintln!("{instruction} Then press Enter.");
    if std::io::stdin().read_line(&mut String::new())? == 0 {
        bail!("the input ended before the bed was ready; run this in a terminal");
    }
    sleep(Duration::from_secs(wait_s.into()));
    Ok(())
}

fn measure(node: &Api, phase: Phase) -> Result<()> {
    node.start(phase).map_err(Error::msg)?;
    let bar = ProgressBar::new(PHASE_S);
    let started = Instant::now();
    let mut unanswered = 0;
    while started.elapsed() < GIVE_UP_AFTER {
        sleep(ASK_EVERY);
        match node.progress_and_warning() {
            Ok((Progress::Done, warning)) => {
                bar.finish_and_clear();
                if let Some(warning) = warning {
                    eprintln!(
                        "The result may be inaccurate, because {warning}. Then calibrate again."
                    );
                }
                return Ok(());
            }
            Ok((Progress::Failed(fault), _)) => bail!(fault),
            Ok((Progress::Running(step), _)) => {
                unanswered = 0;
                bar.set_position(step.map_or(started.elapsed().as_secs(), u64::from));
            }
            Err(_) if unanswered < MAX_UNANSWERED => unanswered += 1,
            Err(fault) => bail!(fault),
        }
    }
    bail!("the node did not finish in three minutes; switch it off and on, and start again")
}
