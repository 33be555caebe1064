//! A relay that cuts the daemon off from a broker while the test goes on listening to it.

use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

pub struct Gate {
    pub port: u16,
    /// The connections let through, or `None` while it is shut.
    through: Arc<Mutex<Option<Vec<TcpStream>>>>,
}

impl Gate {
    pub fn open_to(broker_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let through = Arc::new(Mutex::new(Some(Vec::new())));
        let gate = Self { port: listener.local_addr().unwrap().port(), through: through.clone() };
        std::thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                if let Some(through) = through.lock().unwrap().as_mut() {
                    let broker = TcpStream::connect(("127.0.0.1", broker_port)).unwrap();
                    pipe(&client, &broker);
                    pipe(&broker, &client);
                    through.push(client);
                }
            }
        });
        gate
    }

    pub fn shut(&self) {
        for client in self.through.lock().unwrap().take().into_iter().flatten() {
            let _ = client.shutdown(Shutdown::Both);
        }
    }

    pub fn reopen(&self) {
        *self.through.lock().unwrap() = Some(Vec::new());
    }
}

fn pipe(from: &TcpStream, to: &TcpStream) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Both);
    });
}
