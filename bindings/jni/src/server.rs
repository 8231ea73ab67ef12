//! The settings of an embedded directory's listener, as Java writes them.

use flecc::{Name, Result};
use flecc_http::{Level, Rights, ServerSettings, Tls, Token};

use crate::bytes::{Decode, Reader};

impl Decode for Rights {
    fn decode(reader: &mut Reader) -> Result<Self> {
        let rights = Self::new(reader.choice(&[Level::Read, Level::Write, Level::Admin])?);
        Ok(reader.read::<Option<_>>()?.into_iter().fold(rights, Self::within))
    }
}

impl Decode for Token {
    fn decode(reader: &mut Reader) -> Result<Self> {
        let token = Self::new(reader.text()?, reader.text()?)?;
        let token = reader.read::<Option<_>>()?.into_iter().fold(token, Self::allow_all);
        (0..reader.count()?).try_fold(token, |token, _| Ok(token.allow(reader.read::<Name>()?, reader.read()?)))
    }
}

impl Decode for ServerSettings {
    fn decode(reader: &mut Reader) -> Result<Self> {
        let mut settings = Self::default();
        settings.allow_unauthenticated = reader.read()?;
        settings.tokens = list(reader)?;
        settings.allowed_hosts = list(reader)?;
        settings.allowed_origins = list(reader)?;
        if let [certificate, key] = &list::<String>(reader)?[..] {
            settings.tls = Some(Tls::from_pem_files(certificate, key)?);
        }
        Ok(settings)
    }
}

fn list<T: Decode>(reader: &mut Reader) -> Result<Vec<T>> {
    (0..reader.count()?).map(|_| reader.read()).collect()
}
